integrate 'exp(-20*(x-3)^2-200*(y-0.2)^2)' x=0..inf y=0..1 --exact 'pi/sqrt(4000)*normcdf(4)' --method miser --min-bisect 200000 -n 2e7
