#!/usr/bin/env bash
# Frozen: this script uses the whole command line of release f8b6b5c, and every later release must pass it.
# Usage: interface.sh COMMAND. It needs python3, and an adapter, which may be a software one.
set -euo pipefail

montegrate=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
python=$(python3 -c 'import sys; print(sys.executable)')
folder=$(mktemp -d)
child=
trap '[ -z "$child" ] || kill -KILL "$child"; rm -rf "$folder"' EXIT
cd "$folder"
# Formulas have * and [ ].
set -f

fail() {
    printf 'interface.sh: %s\nafter: montegrate %s\n' "$1" "$last" >&2
    head -c 2000 out err >&2
    exit 1
}

# exits STATUS ARGUMENTS: runs the command, with its output in the files out and err.
exits() {
    local wanted=$1 status=0
    shift
    last=$*
    "$montegrate" "$@" >out 2>err || status=$?
    [ "$status" = "$wanted" ] || fail "the exit status is $status, not $wanted"
}

ok() { exits 0 "$@"; }

# says FILE WORDS: the file has each of the words.
says() {
    local file=$1 word
    shift
    for word; do
        grep -qE -- "(^|[^[:alnum:]-])$word([^[:alnum:]-]|\$)" "$file" || fail "$file lacks $word"
    done
}

cat >check.py <<'PYTHON'
import csv, json, sys
from math import e, hypot, log, pi

number = (int, float)
optional = (int, float, type(None))


def lines(path="out"):
    return [json.loads(line) for line in open(path, encoding="utf-8")]


def table(path="out", delimiter=","):
    return list(csv.DictReader(open(path, encoding="utf-8", newline=""), delimiter=delimiter))


def column(rows, name):
    return [float(row[name]) for row in rows]


def has(record, kind, names):
    return all(type(record[name]) in (kind if isinstance(kind, tuple) else (kind,)) for name in names.split())


def in_order(row, names):
    return [name for name in row if name in names.split()] == names.split()


def near(value, error, truth):
    """Within 6 sigma and a part in 10,000, with an error below 5%."""
    value, error = float(value), float(error)
    return 0 <= error < 0.05 * abs(truth) and abs(value - truth) <= 6 * error + 1e-4 * abs(truth)


def right(record, truth):
    return near(record["value"], record["error"], truth)


def all_right(rows, truths):
    return len(rows) == len(truths) and all(map(right, rows, truths))


def is_device(record):
    typed = has(record, str, "name driver") and has(record, bool, "f64") and has(record, optional, "index")
    return typed and record["kind"] in ("gpu", "software", "cpu")


def is_estimate(record):
    return (
        has(record, number, "value error statistical_error rounding_error seconds")
        and has(record, int, "evaluations seed")
        and has(record, str, "method stop")
        and has(record, bool, "statistical")
        and has(record, list, "warnings notes")
        and record["precision"] in ("f32", "f64")
        and is_device(record["device"])
        and all(has(warning, str, "code message") for warning in record["warnings"])
        and all(type(note) is str for note in record["notes"])
    )


def codes(record):
    return [warning["code"] for warning in record["warnings"]]


try:
    rows = lines()
    r = rows[-1]
except (ValueError, IndexError):
    rows = table()
    r = rows[-1] if rows else None
for claim in sys.argv[1:]:
    if not eval(f"({claim})"):
        sys.exit(f"false: {claim}")
PYTHON

# holds CLAIMS: each is a Python expression, in which `rows` are the output's JSON lines or CSV rows, and `r` the last.
holds() { "$python" -I -S check.py "$@" || fail "a claim does not hold"; }

is_svg() { grep -q '<svg' "$1" || fail "$1 is not SVG"; }
is_png() { holds "open('$1', 'rb').read(4) == b'\\x89PNG'"; }

small=(-n 1e5 --seed 1 --device cpu)
plain=("${small[@]}" --method plain)
rise=('exp(x)' x=0..1)
peak=('exp(-100*((x-0.45)^2+(y-0.55)^2))' x=0..1 y=0..1)
echo 'fn integrand(x: f32, a: f32) -> f32 { return a * x; }' >line.wgsl

# Help, versions and lists

commands=(integrate sweep expect compare verify run bench devices builtins completions)
for flag in -h --help help; do
    ok "$flag"
    says out "${commands[@]}"
done
for flag in -V --version; do
    ok "$flag"
    grep -qE '^montegrate [0-9]+\.[0-9]+\.[0-9]+' out || fail "there is no version"
done
for name in "${commands[@]}"; do
    ok "$name" -h
    ok help "$name"
    ok "$name" --help
    case $name in
    integrate | sweep) says out --mpi ;;
    verify) says out --wgsl ;;
    esac
done
for shell in bash zsh fish elvish powershell; do
    ok completions "$shell"
    grep -q integrate out || fail "the script lacks the commands"
done

ok devices
says out cpu
ok devices --json
holds 'all(map(is_device, r))' 'r[-1]["kind"] == "cpu"' 'type(r[0]["index"]) is int'

builtins=(sphere gaussian exponential buffon genz-oscillatory genz-product-peak genz-corner-peak genz-gaussian
    genz-continuous genz-discontinuous)
ok builtins
says out "${builtins[@]}"
ok builtins --json
holds "set('${builtins[*]}'.split()) <= {each['name'] for each in r}" \
    "all(has(each, str, 'name about formula') and has(each, list, 'variables') and has(each, dict, 'params')
        and has(each, number, 'exact') for each in r if each['name'] in '${builtins[*]}'.split())"
for name in "${builtins[@]}"; do
    ok integrate --builtin "$name" "${plain[@]}" --json
    cat out >>builtins.jsonl
done
holds 'all(right(row, row["exact"]) for row in lines("builtins.jsonl"))'

# integrate

ok integrate "${rise[@]}" --seed 1
grep -qE '1\.7[0-9]* ± ' out || fail "there is no value with its error"
ok integrate "${rise[@]}" "${plain[@]}" --exact e-1 --confidence 0.95 --json
holds 'len(rows) == 1 and is_estimate(r) and right(r, e - 1)' '5e4 <= r["evaluations"] <= 1e5' \
    '(r["method"], r["seed"], r["stop"], r["statistical"], r["warnings"]) == ("plain", 1, "samples", True, [])' \
    'abs(hypot(r["statistical_error"], r["rounding_error"]) / r["error"] - 1) < 1e-6' \
    'abs(r["exact"] - (e - 1)) < 1e-12 and r["confidence"] == 0.95 and r["device"]["kind"] == "cpu"' \
    'r["interval"][0] < r["value"] < r["interval"][1] < r["value"] + 2.2 * r["error"]'
cp out usual.json
ok integrate --json --samples=100_000 --seed=1 --threads 1 --device=cpu --method=plain -- "${rise[@]}"
holds 'r["value"] == lines("usual.json")[0]["value"]'
for count in -n2e4 -n=20,000 '--samples 2^14'; do
    # shellcheck disable=SC2086
    ok integrate -x x=0..1 "${plain[@]}" $count --json
    holds 'right(r, -0.5) and 1e4 <= r["evaluations"] <= 2e4'
done
ok integrate 'a*b*prod(x)*z^2*y' 'x[1..d]=0..1' 'z~normal(0,1)' 'y=0..x[1]' --dim 2 --param a=2 --param b=4 \
    "${plain[@]}" --json
holds 'right(r, 0.5)'
for precision in f32 f64; do
    ok integrate "${rise[@]}" "${plain[@]}" --precision "$precision" --json
    holds "right(r, e - 1) and r['precision'] == '$precision'"
done
for method in auto plain miser vegas qmc vegas-qmc stratified midpoint pmc; do
    ok integrate "${peak[@]}" "${small[@]}" --method "$method" --json
    holds 'is_estimate(r) and right(r, pi / 100) and r["method"] != "auto"' \
        "'$method' == 'auto' or (r['method'], r['statistical']) == ('$method', '$method' != 'midpoint')"
done
for technique in --antithetic '--control x --control-value 0.5' '--importance x~density(exp(x)) --defensive 0.1'; do
    # shellcheck disable=SC2086
    ok integrate "${rise[@]}" "${plain[@]}" $technique --json
    holds 'right(r, e - 1) and r["error"] < lines("usual.json")[0]["error"] / 2'
done

ok integrate "${rise[@]}" "${plain[@]}" -n 2^40 --rtol 1e-3 --json
holds 'r["stop"] == "tolerance" and r["tolerance_met"] is True and r["error"] <= 1e-3 * r["value"]'
ok integrate "${rise[@]}" "${plain[@]}" -n 2^40 --atol 1e-3 --json
holds 'r["stop"] == "tolerance" and r["error"] <= 1e-3'
ok integrate "${rise[@]}" "${plain[@]}" -n 2^40 --time 50ms --json
holds 'r["stop"] == "time"'
# The second result is 0, so it can meet a relative tolerance only together with the first.
for group in each:3 pairs:0 all:0; do
    exits "${group#*:}" integrate '[x, x-0.5]' x=0..1 "${plain[@]}" -n 1e6 --rtol 1e-2 --rtol-of "${group%:*}"
done
ok integrate 'sqrt(2*x-1)' x=0..1 "${plain[@]}" --nonfinite zero --json
holds 'right(r, 1 / 3) and has(r, int, "nonfinite") and r["nonfinite"] > 1e4 and "nonfinite-zeroed" in codes(r)'

ok integrate '[x, x^2]' x=0..1 "${plain[@]}" --covariance --confidence 0.9 --exact '[1/2, 1/3]' --json
holds 'all(len(r[name]) == 2 for name in "value error statistical_error rounding_error exact interval".split())' \
    'all(map(near, r["value"], r["error"], [1 / 2, 1 / 3]))' \
    'r["interval"][1][0] < r["value"][1] < r["interval"][1][1]' \
    'abs(r["covariance"][0][1] / r["error"][0] / r["error"][1] - 0.968) < 0.05'
ok integrate x x=0..1 "${plain[@]}" --histogram '2*x=0..2:2' --histogram x=0..1:4 \
    --export points.csv --points 2000 --json
holds '(h := r["histograms"][0])["formula"] == "2*x" and h["edges"] == [0, 1, 2]' \
    'all(map(near, h["values"], h["errors"], [0.125, 0.375])) and len(r["histograms"][1]["values"]) == 4' \
    'len(p := table("points.csv")) == 2000 and in_order(p[0], "x weight")' 'near(sum(column(p, "weight")), 0.0065, 0.5)'
ok integrate '[x, y]' x=0..1 y=0..2 "${plain[@]}" --export points.csv --json
holds 'in_order((p := table("points.csv"))[0], "x y weight_1 weight_2")' 'near(sum(column(p, "weight_2")), 0.02, 2)'

ok integrate "${peak[@]}" "${small[@]}" -n 4e5 --method vegas --show-iterations \
    --save-grid grid.json --plot run.svg --json
holds 'has(r, number, "chi2_per_dof q") and 0 <= r["q"] <= 1' \
    'all(has(each, str, "phase") and has(each, int, "evaluations") for each in r["iterations"])' \
    'r["iterations"][0]["phase"] == "warmup" and r["iterations"][-1]["phase"] == "estimate"' \
    'right(r["iterations"][-1], pi / 100)'
is_svg run.svg
ok integrate "${peak[@]}" "${small[@]}" --method vegas-qmc --load-grid grid.json --plot run.png --json
holds 'right(r, pi / 100)'
is_png run.png
ok integrate "${peak[@]}" "${small[@]}" --method vegas --show-iterations

for device in auto gpu all 0 0,cpu; do
    ok integrate "${rise[@]}" "${plain[@]}" --device "$device" --json
    holds 'right(r, e - 1) and is_device(r["device"])' "'$device' not in ('gpu', '0') or r['device']['kind'] != 'cpu'"
done
MONTEGRATE_PORTABLE=1 ok integrate --wgsl line.wgsl x=0..1 --param a=4 "${plain[@]}" --device gpu --json
holds 'right(r, 2)'

# Exit statuses and checkpoints

exits 3 integrate "${rise[@]}" "${plain[@]}" --rtol 1e-5 --json
holds 'is_estimate(r) and right(r, e - 1) and r["tolerance_met"] is False and "tolerance-not-met" in codes(r)'
says err tolerance-not-met
exits 1 integrate 'sqrt(x-0.5)' x=0..1 "${plain[@]}"
[ -s err ] || fail "the failure is not explained"
exits 1 integrate "${rise[@]}" "${small[@]}" --method hit-or-miss --bound 1
exits 2 integrate 'sinn(x)' x=0..1
[ -s err ] && [ ! -s out ] || fail "the message belongs on stderr"
exits 2 integrate "${rise[@]}" --no-such-option
exits 2 integrate "${rise[@]}" -n many
exits 2 no-such-command

ok integrate "${rise[@]}" -n 1e5 --device cpu --checkpoint saved --checkpoint-interval 1s --json
cp out first.json
ok integrate "${rise[@]}" -n 1e5 --device cpu --checkpoint saved --json
holds 'all(r[name] == lines("first.json")[0][name] for name in ("seed", "value", "error"))'
exits 2 integrate x x=0..1 -n 1e5 --device cpu --checkpoint saved

for signal in INT TERM; do
    endless=(integrate "${rise[@]}" "${plain[@]}" -n 2^50 --threads 1
        --checkpoint "$signal" --checkpoint-interval 0 --json)
    last=${endless[*]}
    "$montegrate" "${endless[@]}" >out 2>err &
    child=$!
    # Once the checkpoint has been seen in four states, there is an estimate.
    seen=0 before='' deadline=$((SECONDS + 120)) status=0
    while [ "$seen" -lt 4 ]; do
        [ "$SECONDS" -lt "$deadline" ] || fail "the checkpoint does not change"
        sleep 0.05
        now=$([ ! -f "$signal" ] || cksum <"$signal")
        [ "$now" = "$before" ] || seen=$((seen + 1))
        before=$now
    done
    kill "-$signal" "$child"
    wait "$child" || status=$?
    child=
    [ "$status" = 130 ] || fail "the exit status after SIG$signal is $status"
    holds 'r["stop"] == "interrupted" and right(r, e - 1)'
done

# The options that several commands share, each also as a key of a problem file

shared='--param a=1 --dim 1 --exact e-1 --nonfinite error --samples 2e4 --seed 1 --precision auto --threads 2'
goals='--rtol 0.05 --rtol-of each --atol 0.05'
control='--control x --control-value 1/2 --control-coefficient 0.5'
for own in \
    "plain --importance x~density(1+x) --defensive 0.1 --antithetic $control" \
    'hit-or-miss --bound e+0.1' \
    'stratified --strata 5 --allocation optimal' \
    'vegas --bins 32 --iterations 3 --warmup 0.3 --damping 0.8 --beta 0.5' \
    'vegas --classic' \
    'miser --miser-alpha 1 --dither 0.1 --explore 0.2 --min-bisect 4096' \
    'pmc --replicates 32 --components 2'; do
    method=${own%% *}
    read -ra options <<<"${own#* } $shared"
    problem=('exp(a*sum(x))' 'x[1..d]=0..1')
    if [ "$method" = plain ]; then problem=('exp(a*d*x)' x=0..1); fi
    ok integrate "${problem[@]}" --method "$method" "${options[@]}" --device cpu --json
    cp out all.jsonl
    ok sweep "${problem[@]}" --vary a=1 --method "$method" "${options[@]}" --device cpu --json
    cat out >>all.jsonl
    ok compare "${problem[@]}" --methods "$method" "${options[@]}" --device cpu --json
    tail -n 1 out >>all.jsonl
    {
        printf 'formula = "%s"\nvariables = ["%s"]\nmethod = "%s"\ndevice = "cpu"\njson = true\n' \
            "${problem[@]}" "$method"
        tr ' ' '\n' <<<"${options[*]}" | awk '
            /^--/ { if (key) print key " = true"; key = substr($0, 3); next }
            { print key " = \"" $0 "\""; key = "" }'
    } >options.toml
    ok run options.toml
    cat out >>all.jsonl
    ok verify "${problem[@]}" --method "$method" "${options[@]}" --device gpu --json
    holds 'all_right(found := lines("all.jsonl"), [e - 1] * 4) and found[0]["value"] == found[3]["value"]' \
        "all(each['method'] == '$method' for each in [*found, r])" 'r["agrees"] is True'
done
read -ra shared <<<"$shared"
read -ra goals <<<"$goals"

# sweep

ok sweep 'a*x^b' x=0..1 --vary a=1,2 --vary b=1..3 "${plain[@]}" --exact 'a/(b+1)' --confidence 0.95 --plot map.png
columns='a b value error low high exact evaluations seconds method precision seed status warnings message'
holds "in_order(r, '$columns')" \
    'column(rows, "a") == [1, 1, 1, 2, 2, 2] and column(rows, "b") == [1, 2, 3, 1, 2, 3]' \
    'all_right(rows, [a / (b + 1) for a in (1, 2) for b in (1, 2, 3)])' \
    'float(r["low"]) < float(r["value"]) < float(r["high"]) and float(r["exact"]) == 0.5' \
    '0 < int(r["evaluations"]) <= 1e5 and float(r["seconds"]) >= 0 and int(r["seed"]) >= 0' \
    '(r["method"], r["status"], r["warnings"], r["message"]) == ("plain", "ok", "", "")' \
    'r["precision"] in ("f32", "f64")'
is_png map.png
ok sweep '[status*x, x^2]' x=0..1 --vary status=1..2:3 "${plain[@]}"
holds 'in_order(r, "input_status value_1 error_1 value_2 error_2") and column(rows, "input_status") == [1, 1.5, 2]' \
    'near(r["value_1"], r["error_1"], 1) and near(r["value_2"], r["error_2"], 1 / 3)'
for out in rows.csv rows.tsv rows.json rows.jsonl; do
    ok sweep 'a*x' x=0..1 --vary a=2..200:3:log "${plain[@]}" --common-random-numbers --out "$out" --plot curve.svg
done
holds 'all(all_right(each, [1, 10, 100]) for each in
        (table("rows.csv"), table("rows.tsv", "\t"), lines("rows.json"), lines("rows.jsonl")))' \
    'abs((v := column(table("rows.csv"), "value"))[1] / v[0] - 10) < 1e-4' \
    'is_estimate(row := lines("rows.jsonl")[1]) and row["params"]["a"] == 20'
is_svg curve.svg

printf 'A title\nname;A (GeV)\none;2,5\n=two;4,5\n' >table.csv
ok sweep 'a*b*x' x=0..1 --table table.csv --vary b=2,4 "${plain[@]}"
holds 'in_order(r, "name a b value") and all_right(rows, [2.5, 5, 4.5, 9])' \
    "rows[0]['name'] == 'one' and r['name'] == \"'=two\""
printf 'name;a\none;1,500\n' >either.csv
for mark in comma:0.75 point:750; do
    ok sweep 'a*x' x=0..1 --table either.csv --decimal "${mark%:*}" "${plain[@]}" --json
    holds "right(r, ${mark#*:}) and r['labels']['name'] == 'one'"
done

exits 1 sweep 'sqrt(x-a)' x=0..1 --vary a=0.5,0 "${plain[@]}" --rtol 1e-5
holds 'rows[0]["status"] == "failed" and rows[0]["message"] and rows[0]["value"] == ""' \
    'r["status"] == "warning" and "tolerance-not-met" in r["warnings"].split() and right(r, 2 / 3)'
exits 1 sweep 'sqrt(x-a)' x=0..1 --vary a=0,0.5 "${plain[@]}" --json
holds 'r["value"] is None and r["error"] is None and has(r, str, "failure") and r["params"]["a"] == 0.5'
exits 3 sweep 'a*x' x=0..1 --vary a=1,2 "${plain[@]}" --rtol 1e-5

ok sweep --builtin sphere --vary d=2..3 "${plain[@]}" -n 1e7 "${goals[@]}" --time 1h --checkpoint rows.saved \
    --checkpoint-interval 1s --json
holds 'all_right(rows, [pi, 4 * pi / 3]) and r["tolerance_met"] is True and open("rows.saved", "rb").read()'
ok sweep '[a*x, x]' x=0..1 --vary a=2 "${plain[@]}" --covariance --json
holds 'len(r["covariance"]) == 2'
ok sweep 'a*x' x=0..1 --vary a=2 "${plain[@]}" --histogram x=0..1:2 --json
holds 'near(r["histograms"][0]["values"][1], r["histograms"][0]["errors"][1], 0.75)'
ok sweep "a*${peak[0]}" x=0..1 y=0..1 --vary a=1,2 "${small[@]}" --method vegas --load-grid grid.json
holds 'all_right(rows, [pi / 100, pi / 50])'
ok sweep --wgsl line.wgsl x=0..1 --vary a=2,4 "${plain[@]}" --device gpu
holds 'all_right(rows, [1, 2])'
ok sweep x x=0..1 --weight 'x^a' --vary a=1,2 "${small[@]}" --method metropolis --chains 64 --burn-in 200 --json
holds 'all_right(rows, [2 / 3, 3 / 4]) and r["chains"] == 64'
ok sweep x x=0..1 --log-weight 'a*log(x)' --vary a=1,2 "${small[@]}" -n 4e5 --method smc
holds 'all_right(rows, [2 / 3, 3 / 4]) and near(r["weight_integral"], r["weight_integral_error"], 1 / 3)' \
    'near(r["log_weight_integral"], r["log_weight_integral_error"], log(1 / 3))'

# expect

ok expect x x=0..1 --weight x "${small[@]}" -n 4e5 --method metropolis --chains 64 --burn-in 500 --confidence 0.95 \
    --plot chains.svg --checkpoint chains.saved --checkpoint-interval 1s --json
holds 'is_estimate(r) and right(r, 2 / 3) and r["method"] == "metropolis"' \
    'has(r, int, "chains") and r["chains"] == 64' \
    '0 < r["acceptance"] <= 1 and r["effective_samples"] > 100 and 0.9 < r["r_hat"] < 1.5' \
    'r["interval"][0] < r["value"] and open("chains.saved", "rb").read()'
is_svg chains.svg
ok expect x x=0..1 --log-weight -x "${small[@]}" -n 4e5 --method smc --json
holds 'right(r, (e - 2) / (e - 1)) and r["method"] == "smc"' \
    'right(r["weight_integral"], 1 - 1 / e) and right(r["log_weight_integral"], log(1 - 1 / e))'
ok expect --builtin exponential --weight a "${shared[@]}" -n 1e6 "${goals[@]}" --time 1h --device cpu --json
holds 'right(r, e - 1) and r["tolerance_met"] is True'
ok expect x x=0..1 --weight x --importance 'x~power(1)' --defensive 0.1 "${small[@]}" --json
holds 'right(r, 2 / 3)'
ok expect --wgsl line.wgsl x=0..1 --param a=3 --weight x "${small[@]}" --device gpu --json
holds 'right(r, 2)'
exits 2 expect x x=0..1

# compare, verify and bench

ok compare --builtin exponential "${small[@]}" --plot compare.svg
says out plain stratified miser vegas qmc vegas-qmc pmc midpoint
is_svg compare.svg
ok compare "${rise[@]}" "${small[@]}" --exact e-1 --methods plain,qmc --json
holds 'all(is_estimate(row) and right(row, e - 1) for row in rows)' \
    '{row["method"] for row in rows} == {"plain", "qmc"}' \
    'all(has(row, int, "budget") and row["evaluations"] <= row["budget"] for row in rows)' \
    'r["budget"] == 1e5 and len(rows) > 2 and r["efficiency"] > 0' \
    'abs(r["true_error"] - abs(r["value"] - (e - 1))) < 1e-12'
ok compare --wgsl line.wgsl x=0..1 --param a=4 "${small[@]}" --device gpu --methods plain --json
holds 'right(r, 2)'

ok verify "${rise[@]}" -n 1e5 --seed 1 --method plain --json
holds 'r["agrees"] is True and has(r, number, "gpu cpu difference allowed") and r["difference"] <= r["allowed"]' \
    'near(r["gpu"], 0.002, e - 1) and near(r["cpu"], 0.002, e - 1) and has(r, int, "evaluations seed")' \
    'r["method"] == "plain" and r["precision"] in ("f32", "f64") and is_device(r["device"])'
ok verify --builtin exponential -n 1e6 --seed 1 --method plain "${goals[@]}"

ok bench --device cpu --time 100ms
says out plain vegas f32 f64
ok bench --device cpu --time 100ms --json
holds 'has(r, str, "version system") and r["results"]' \
    'all(is_device(each["device"]) and has(each, str, "precision method") and each["samples_per_second"] > 0
        for each in r["results"])' \
    '(times := [time for each in r["results"] for time in each["time_to_accuracy"]])' \
    'all(has(time, str, "builtin") and has(time, int, "dim") and has(time, number, "rtol")
        and has(time, optional, "seconds ran_seconds sigmas_off") for time in times)'

# Problem files, whose paths are relative to the file

mkdir job
cp line.wgsl either.csv grid.json job
cat >job/sweep.toml <<'TOML'
version = 1
formula = "a * b * x * y * z^2"
method = "plain"
n = 1e5
seed = 7
device = "cpu"
common_random_numbers = true
out = "rows.csv"
plot = "curve.svg"
checkpoint = "saved"
checkpoint-interval = "1s"

[variables]
x = [0, 1]
y = "0..x"
z = "normal(0,1)"

[params]
b = 8

[vary]
a = "1..2:3"

[importance]
x = "power(1)"
TOML
ok run job/sweep.toml
holds 'all_right(table("job/rows.csv"), [1, 1.5, 2]) and open("job/saved", "rb").read()'
is_svg job/curve.svg
ok run job/sweep.toml --param b=16 --vary a=3,4 'z~normal(0,2)' --out other.csv --checkpoint other.saved
holds 'all_right(table("other.csv"), [24, 32])'

# job NAME LINES: runs a problem file of these lines.
job() {
    local path=job/$1.toml
    shift
    printf '%s\n' 'samples = 400_000' 'seed = 1' 'json = true' "$@" >"$path"
    ok run "$path"
}
line='variables = { x = [0, 1] }'
job outputs 'command = "integrate"' 'formula = "x"' "$line" 'method = "vegas"' 'show-iterations = true' \
    'export = "points.csv"' 'points = 1000' 'save-grid = "own.json"' 'confidence = 0.9' 'histogram = { x = "0..1:2" }'
holds 'right(r, 0.5) and r["iterations"] and r["histograms"] and r["confidence"] == 0.9' \
    'table("job/points.csv") and open("job/own.json").read()'
job goals 'formula = "[x, x^2]"' "$line" 'method = "plain"' 'covariance = true' 'antithetic = false' 'rtol = 0.05' \
    'rtol-of = "all"' 'atol = 0.05' 'time = "1h"' 'mpi = false'
holds 'r["tolerance_met"] is True and len(r["covariance"]) == 2'
job grid "formula = '${peak[0]}'" 'variables = ["x=0..1", "y=0..1"]' 'method = "vegas"' 'load-grid = "grid.json"'
holds 'right(r, pi / 100)'
job table 'wgsl = "line.wgsl"' "$line" 'method = "plain"' 'table = "either.csv"' 'decimal = "comma"'
holds 'right(r, 0.75) and r["params"]["a"] == 1.5'
job list 'command = "sweep"' 'builtin = "sphere"' 'vary = { d = [2, 3] }'
holds 'all_right(rows, [pi, 4 * pi / 3])'
job weight 'formula = "x"' "$line" 'weight = "x"' 'method = "metropolis"' 'chains = 64' 'burn-in = 500'
holds 'right(r, 2 / 3) and r["chains"] == 64'
job log-weight 'command = "expect"' 'formula = "x"' "$line" 'log_weight = "log(x)"'
holds 'right(r, 2 / 3)'
job compare 'command = "compare"' 'builtin = "buffon"' 'methods = ["plain", "qmc"]'
holds 'right(r, 2 / pi) and {row["method"] for row in rows} == {"plain", "qmc"}'
job verify 'command = "verify"' 'builtin = "exponential"' 'method = "plain"'
holds 'r["agrees"] is True'
printf 'formula = "x"\nno-such-key = 1\n' >bad.toml
exits 2 run bad.toml
exits 2 run absent.toml

echo "interface.sh: ok"
