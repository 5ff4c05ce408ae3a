sweep 'x^a' x=0..1 --vary a=1..3 --exact '1/(a+1)' --method qmc -n 1e4
