sweep 'sqrt(a)*mean(exp(-200*(x-0.3-i/1000)^2), i=1..90)*exp(-200*(y-0.6)^2)' x=0..1 y=0..1 --vary a=1,-1,0,2,3,4,5,6,7,8,9 --exact 'sqrt(a)*pi/200' --method vegas --bins 16 -n 1e6
