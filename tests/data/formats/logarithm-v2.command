integrate '-300 - 30*(x-y)^2 - 30*(y-1)^2' x=-5..5 y=-5..5 --log-integrand --exact 'exp(-300)*pi/30' --method qmc -n 5e7
