use crate::support::Folder;

#[test]
fn every_plot_is_drawn_with_its_names_escaped() {
    let folder = Folder::new();
    folder.write("odd.csv", folder.read("trial.csv").replace("mid", "m<b>&\u{1}"));
    for (command, title, has_names) in [
        ("fit odd.csv --formula 'y ~ a + group'", "Coefficients, with 95% intervals", true),
        ("fit odd.csv --formula 'y ~ a + group' --se bootstrap --replicates 20", "Bootstrap", true),
        (
            "fit odd.csv --formula 'y ~ a + group' --method ai-sgd --passes 3 --plot-kind trace",
            "distance from the optimum",
            true,
        ),
        (
            "fit odd.csv --formula 'Surv(stop, event) ~ a + strata(group)' --model cox --plot-kind survival",
            "Survival",
            true,
        ),
        ("path odd.csv --formula 'y ~ a + group'", "Regularisation path", true),
        ("path odd.csv --formula 'y ~ a + group' --folds 3", "lambda_1se", false),
        ("fit odd.csv --formula 'y ~ 1' --plot-kind trace", "Convergence", false),
        ("path odd.csv --formula 'y ~ a' --lambda 50", "Regularisation path", false),
    ] {
        folder.out(&format!("{command} --plot plot.svg"));
        let svg = folder.read("plot.svg");
        assert!(svg.starts_with("<svg") && svg.trim_end().ends_with("</svg>") && svg.contains(title), "{command}");
        assert!(
            !svg.contains("<b>")
                && !svg.contains('\u{1}')
                && !svg.contains("NaN")
                && svg.contains("&lt;b&gt;&amp;") == has_names,
            "{command}"
        );
    }
}

#[test]
fn the_coefficient_plot_has_the_chosen_terms_or_those_that_can_be_read_alone() {
    let folder = crate::mixed::folder();
    let fit = "fit mixed.csv --formula 'y ~ ns(x, 3) + item + pair | class' --plot p.svg";
    let drawn = |options: &str| {
        folder.out(&format!("{fit} {options}"));
        let svg = folder.read("p.svg");
        ["ns(x, 3)", "itemL", "pairL", "classL"].map(|name| svg.matches(name).count())
    };
    assert_eq!(drawn(""), [0, 11, 159, 0]);
    assert_eq!(drawn("--plot-term 'ns(x, 3)' --plot-term itemL004"), [3, 1, 0, 0]);
    assert_eq!(drawn("--plot-term pair --plot-term item --plot-term class"), [0, 11, 159, 30]);
    assert!(folder.read("p.svg").contains("The first 200 of 209"));
    folder.fails(&format!("{fit} --plot-term none"), 2, &["no term \"none\""]);
    folder.fails(&format!("{fit} --plot-term item --plot-kind trace"), 2, &["--plot-term"]);
}
