integrate --builtin gaussian --dim 2 --method miser -n 20000000 --min-bisect 1000000
