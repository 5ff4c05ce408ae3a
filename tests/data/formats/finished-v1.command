integrate 'exp(-20*(x-3)^2)' x=0..inf --exact 'sqrt(pi/20)' --method vegas --bins 32 -n 1e5
