integrate 'exp(-10*(z-3)^2-20*(x-3)^2)*(y < 0.3)' 'z~normal(0,1)' x=0..inf y=0..1 --exact '0.3*exp(-90/21)/sqrt(21)*sqrt(pi/20)' --method vegas-qmc --bins 32 -n 2e7
