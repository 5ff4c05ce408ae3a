integrate 'exp(-sum(x))+cos(sum(x))' 'x[1..4]=0..1' --exact '(1-exp(-1))^4+cos(2)*(2*sin(0.5))^4' --method cubature -n 200000
