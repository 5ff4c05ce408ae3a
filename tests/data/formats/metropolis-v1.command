expect x^2 x=0..4 --weight 'exp(-x)' --exact 1.5522235 --chains 16 --burn-in 1000 -n 1e7
