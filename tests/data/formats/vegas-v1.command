integrate --builtin gaussian --dim 2 --method vegas -n 200000 --bins 16
