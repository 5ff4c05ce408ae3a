expect 'mean(cos(x+i/1000), i=1..1000)' x=-inf..inf --log-weight '-2*(x-2)^2' --exact 'exp(-1/8)*mean(cos(2+i/1000), i=1..1000)' --method smc --time 2s -n 3e5
