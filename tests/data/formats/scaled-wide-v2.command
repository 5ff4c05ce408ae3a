integrate 'x^200*exp(-x)/gamma(200)*(1-y)^-0.3' x=0..inf y=0..1 --exact 200/0.7 --method vegas-qmc --bins 32 -n 1e7
