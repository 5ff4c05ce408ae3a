integrate 'exp(-x^2-y^2)' x=-3..3 y=-3..3 --exact 'pi*erf(3)^2' --method plain --histogram 'hypot(x,y)=0..3:6' --rtol 1e-3
