"""usage: make.py SGD. Run it in a new folder beside this one, once, when the format has a new version."""
import json
import subprocess
import sys

sgd = lambda command: subprocess.run(f"{sys.argv[1]} {command}", shell=True, check=True, capture_output=True, text=True).stdout
rows = open("../trial.csv").readlines()
open("/tmp/long.csv", "w").writelines(rows + rows[1:] * 5)
open("/tmp/short.csv", "w").writelines(rows[:60])
open("rows.svm", "w").writelines(f"{row % 3 % 2} {1 + row % 5}:1 {6 + row % 40}:0.5\n" for row in range(70))
open("/tmp/long.svm", "w").write(open("rows.svm").read() * 30)
online = "--passes 1 --order given"
fits = {
    "glm": ("fit ../trial.csv --formula 'count ~ ns(a, 3) + bs(b, 4) + group * flag + offset(log(exposure))' --model negative-binomial", "new.csv --interval"),
    "cox": ("fit ../trial.csv --formula 'Surv(stop, event) ~ a + strata(group)' --model cox", "new.csv --type survival --times 3,9"),
    "multinomial": ("fit ../trial.csv --formula 'kind ~ a + factor(dose)' --model multinomial", "new.csv"),
    "path": ("path ../trial.csv --formula 'hit ~ a + b' --model binomial --folds 3 --lambda-count 5", "new.csv --lambda min"),
    "plug-in": (f"fit /tmp/long.csv --formula 'y ~ a' --model huber {online}", "new.csv --interval"),
    "bootstrap": (f"fit /tmp/long.csv --formula 'y ~ a' --method nesterov --rate adagrad --se bootstrap --replicates 4 {online}", "new.csv"),
    "backlog": (f"fit /tmp/short.csv --formula 'y ~ a + group' --se none {online}", "new.csv"),
    "sparse": (f"fit /tmp/long.svm --model binomial --lambda 0.001 --alpha 0.5 {online}", "rows.svm"),
}
expected = []
for name, (fit, prediction) in fits.items():
    sgd(f"{fit} --save {name}.json")
    lines = sgd(f"predict {name}.json {prediction.replace('new.csv', '../new.csv')}").split()[1:]
    expected.append((f"predict {name}.json {prediction}", [float(cell) for line in lines for cell in line.split(",")]))
    if online in fit and name != "backlog":
        resume = f"fit {'rows.svm' if name == 'sparse' else 'trial.csv'} --resume {name}.json"
        terms = json.loads(sgd(resume.replace("trial.csv", "../trial.csv") + " --json"))["coefficients"]
        expected.append((resume, [term["estimate"] for term in terms]))
json.dump(expected, open("expected.json", "w"))
