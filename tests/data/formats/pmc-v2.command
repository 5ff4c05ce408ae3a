integrate 'exp(-20*(x+2)^2-50*(y-x-5)^2-10*(z-2)^2)' x=-inf..inf y=0..inf 'z~normal(0,1)' --exact 'pi/sqrt(1000)*exp(-40/21)/sqrt(21)' --method pmc -n 1.6e7
