integrate --builtin gaussian --dim 2 --method vegas-qmc -n 20000000 --bins 16
