integrate 'sum(x^2) < 1' 'x[1..4]=-1..1' --exact 'pi^2/2' --method qmc -n 3e7
