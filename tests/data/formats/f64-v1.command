integrate '(x-1e7)^2*y' x=1e7..1e7+1 y=0..2 --exact 2/3 --method plain -n 2e7
