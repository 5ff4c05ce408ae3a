integrate --builtin gaussian --dim 2 --method plain -n 20000000
