"""Any text gets a result or a message."""

import random
import re

import pytest

from discrim_core import InputError
from discrim_core.sas.language import budget, macros

PROGRAM = """
%let v = x1 - x2; libname old 'C:\\old'; filename in 'a.txt';
proc format; value size low-<2 = 'small' 2-high, . = 'big'; value $k 'a' = x other = 'y'; run;
data a(drop=i rename=(t=u)) c; length g $ 4; attrib t length=$3 format=$k.; retain n 0; array z{2} &v (1 2);
  infile datalines dlm=' ,' dsd missover firstobs=1 end=done;
  input g $ 1-2 @3 (x1-x2) (: 2. +1) t :$3. w ?? @;
  do i = 1 to dim(z) by 1 while (i < 9); if z{i} in (1, 2:4) then z[i] = -z(i) ** 2; else continue; end;
  select (g); when ('a') n + 1; otherwise t = substr(put(x1, size5.), 1, 2) || scan(g, 1); end;
  y = sum(of x:) / lag2(w) + round(input(t, best3.), .1) + ranuni(3); call symputx('k', n); format y 5.1;
datalines;
a 1,2 ,u,5
b 3,4 ,v,6
;
proc sort data=a out=b nodupkey; by descending g;
%macro m(d, k=2); %do j = 1 %to %eval(&k - 1); %if &j = 1 %then %do;
data d; merge &d(in=p where=(x1 between -9 and 9 and g like 'a%') keep=g x1--w) b; by descending g; if first.g;
%end; %end; %mend; %m(b)
proc standard data=c mean=0 std=1 out=e; var x1; proc import datafile=in out=f dbms=dlm; getnames=no;
proc discrim data=a testdata=f(obs=2) method=npar k=&k out=o; class g; var _numeric_; priors a=.5 'b'=.5;
  format g $k.; where x1 ne .; testclass var1;
proc stepdisc data=d include=1 sle=.1; class g; var x1-numeric-w; by n notsorted; run;
"""
PIECES = re.findall(r"\w+|\s+|.", PROGRAM)
SLIPS = [*"=();'\"&%-$.,@#{}[]*/:?\n\t0é", "", "/*", "1e999", "99999999999", "_all_", "end", "%end", "%mend", "²"]


@pytest.fixture(autouse=True)
def without_jobs(monkeypatch):
    def load_config(config):
        raise InputError("it became a config")

    monkeypatch.setattr("discrim_core.config.load.load_config", load_config)
    monkeypatch.setattr(budget, "MAX_OPERATIONS", 200_000)
    monkeypatch.setattr(macros, "MAX_STATEMENTS", 500)


def test_slips_of_the_hand(programs):
    (programs.folder / "a.txt").write_text("a 1\nb 2\n")
    rng = random.Random(0)
    n_configs = 0
    for turn in range(120):
        pieces = list(PIECES)
        for _ in range(rng.choice([1, 1, 2, 8]) if turn else 0):
            pieces[rng.randrange(len(pieces))] = rng.choice(SLIPS if rng.random() < 0.5 else PIECES)
        with pytest.raises(InputError):
            programs.run("".join(pieces), None)
        n_configs += programs.notes.count("it became a config")
        assert turn or n_configs == 2, programs.notes
        programs.said.clear()
    assert n_configs > 30  # enough of the damaged programs get as far as an analysis
