integrate 'exp(-400*sum((x-0.3)^2))+exp(-400*sum((x-0.7)^2))' 'x[1..3]=0..1' --exact '2*(pi/400)^1.5' --method vegas-qmc --bins 32 -n 1e6
