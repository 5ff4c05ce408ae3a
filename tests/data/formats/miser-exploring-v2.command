integrate 'exp(-200*(x-0.7)^2-200*(y-0.2)^2)' x=0..1 y=0..1 --exact 'pi/200*normcdf(4)*normcdf(6)' --method miser -n 1e6
