integrate 'max(100*exp(mean(cumsum(0.05*z))) - 100, 0)' 'z[1..16]~normal(0,1)' --exact 's = 0.05*sqrt(17*33/96); 100*exp(s^2/2)*normcdf(s) - 50' -n 4e6
