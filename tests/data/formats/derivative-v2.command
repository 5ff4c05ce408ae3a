integrate 'max(sum(z) - K, 0)' 'z[1..4]~normal(0,1)' --param K=10 --derivative K,K --exact '2*exp(-12.5)/sqrt(2*pi) - 10*normcdf(-5)' -n 4e6
