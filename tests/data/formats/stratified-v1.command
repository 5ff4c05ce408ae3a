integrate --builtin gaussian --dim 2 --method stratified -n 20000000 --strata 4
