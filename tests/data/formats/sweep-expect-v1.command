sweep x x=0..inf --weight 'exp(-a*x)' --vary a=1..4 --exact 1/a --chains 32 -n 1e6
