integrate 'exp(-20*(x-2)^2-30*(y-4)^2-100*(t-0.7)^2)' x=-inf..inf y=0..inf t=0..1 --exact 'pi^1.5/sqrt(60000)*normcdf(0.3*sqrt(200))' --method auto --bins 32 -n 2e7
