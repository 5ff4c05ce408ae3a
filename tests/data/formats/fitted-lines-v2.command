integrate 'load > strength' 'load~weibull(8,60)' 'strength~weibull(8,450)' --exact '1/(1 + 7.5^8)' -n 2e6
