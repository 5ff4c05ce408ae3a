integrate 'exp(-200*(x-y)^2-20*(x+y-1)^2)' x=-1..2 y=-1..2 --exact 'pi/sqrt(4000)/2' --method auto --bins 16 -n 1e6
