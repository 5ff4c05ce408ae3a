integrate 'exp(-8*x-3*y)' x=0..1 y=0..2 --exact '(1-exp(-8))/8*(1-exp(-6))/3' --method stratified --strata 6 --allocation optimal -n 2e7
