integrate 'exp(-100*sum((x-0.3)^2))' 'x[1..4]=0..1' --exact '(sqrt(pi)/20*(erf(7)+erf(3)))^4' --method vegas --bins 32 -n 3e5
