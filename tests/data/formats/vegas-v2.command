integrate 'mean(exp(-20*(x+3+i/100)^2), i=1..30)*exp(-200*(y-0.2)^2)' x=-inf..inf y=0..1 --exact 'pi/sqrt(4000)*normcdf(4)' --method vegas --bins 64 -n 4e6
