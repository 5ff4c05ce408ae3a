integrate 'x^2*exp(-x)' x=0..inf --exact 2 --method plain -n 2e7
