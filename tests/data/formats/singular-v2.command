integrate 'x^-0.3*y' x=0..1 y=0..1 --exact 1/1.4 --method vegas-qmc --bins 32 --rtol 2e-5
