function mpc = valley
% A made-up grid of six buses, in MATPOWER's format.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus  type  Pd  Qd  Gs  Bs  area  Vm  Va  baseKV  zone  Vmax  Vmin
mpc.bus = [
    1   3     0    0   0   0   1   1   0   230   1   1.1   0.9;
    2   2    60   15   0   0   1   1   0   230   1   1.1   0.9;
    3   1   140   30   0   0   1   1   0   230   1   1.1   0.9;
    7   1    90   20   0   0   1   1   0   230   1   1.1   0.9;
    8   2    30    5   0   0   1   1   0   230   1   1.1   0.9;
   20   2    80   25   0   0   1   1   0   230   1   1.1   0.9;
];

%  bus  Pg  Qg  Qmax  Qmin  Vg  mBase  status  Pmax  Pmin
mpc.gen = [
    1   0   0   90   -90   1   100   1   200    40;  % coal
    1   0   0   40   -40   1   100   1    80    10;  % gas, at the same bus
    2   0   0   40   -40   1   100   0    90    20;  % out of service
    8   0   0   30   -30   1   100   1    60   -50;  % pumped storage
   20   0   0   70   -70   1   100   1   150     0;  % hydro
];

%  from  to  r  x  b  rateA  rateB  rateC  ratio  angle  status
mpc.branch = [
    1    2   0.01   0.08   0   250   250   250   0   0   1;
    2    3   0.02   0.10   0   150   150   150   0   0   1;
    3    7   0.01   0.06   0   250   250   250   0   0   1;
    7    8   0.02   0.12   0   150   150   150   0   0   1;
    7   20   0.01   0.09   0   200   200   200   0   0   1;
    1   20   0.03   0.20   0   150   150   150   0   0   0;
];

%  2  startup  shutdown  n  coefficients, from the highest power;  or  1  startup  shutdown  n  points
mpc.gencost = [
    2   0   0   3   0.03   19     300     0     0      0;
    2   0   0   4   0.0004  0.02   27   120     0      0;
    2   0   0   3   0.05   22     100     0     0      0;
    2   0   0   2   31      0       0     0     0      0;
    1   0   0   3   0       0      90   900   150   2700;
];
