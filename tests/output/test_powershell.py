import shlex

from lmm_core.output.powershell import for_powershell


def test_names_stay_text_and_lines_continue_with_a_backtick():
    names = (r"C:\my data\x.csv", "year|school", "$env:HOME", "Crohn's ‘x", "1,2", "-9", "rs*")
    data, *others = map(shlex.quote, names)
    command = f"quasi-lmm fit {data} --a 0.5 \\\n    --covariate {' '.join(others)}"
    assert for_powershell(command).splitlines() == [
        r"quasi-lmm fit 'C:\my data\x.csv' --a 0.5 `",
        "    --covariate 'year|school' '$env:HOME' 'Crohn''s ‘‘x' '1,2' '-9' 'rs*'",
    ]
