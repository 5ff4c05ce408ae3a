integrate 'exp(-sum((x-0.2)^2)/1e-6) + 1e-3*(norm(x-0.7) < 0.002)' 'x[1..4]=0..1' --exact 'pi^2*(1e-12 + 8e-15)' -n 8e6
