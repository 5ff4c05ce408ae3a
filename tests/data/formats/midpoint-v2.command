integrate --builtin gaussian --dim 2 --method midpoint -n 1000000
