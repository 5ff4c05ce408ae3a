sweep 'sqrt(a)*x' x=0..1 --vary a=1,-1,0,4 --exact 'sqrt(a)/2' --method vegas -n 1e5
