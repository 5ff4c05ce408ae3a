integrate 'exp(-v^2/18 - 2*v - 0.5*exp(-v)*sum(x^2))' v=-inf..inf 'x[1..4]=-inf..inf' --exact '3*(2*pi)^2.5' -n 4e6
