expect x^2 x=0..4 --weight 'exp(-x)' --exact 1.5522234 --method smc -n 5e4
