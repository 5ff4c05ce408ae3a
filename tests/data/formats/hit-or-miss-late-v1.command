integrate 'sin(x)' x=0..4 --exact '1-cos(4)' --method hit-or-miss --bound 1 -n 2e7
