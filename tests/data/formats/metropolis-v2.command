expect 'x^2' x=0..inf --weight 'exp(-2*(x-3)^2)' --exact 9.25 --method metropolis --chains 64 -n 5e6
