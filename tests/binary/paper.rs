//! The rest of the paper, from the command line and in streams.

use serde_json::json;

use crate::harness::*;

#[test]
fn generated_curves_have_their_loops() {
    for (recipe, loops) in [
        ("circle --outliers 20", 1),
        ("lemniscate --noise 0.02 --outliers 15 --scatter matern", 2),
        ("interlocked --noise 0.01 --dim 10 -n 800", 2),
    ] {
        let points = run(&format!("generate {recipe}"), "").ok();
        let report = run("diagram - --json --cycles", points).reports().remove(0);
        assert_eq!(
            (
                &report["features"]["h1"],
                report["cycles"].as_array().unwrap().len()
            ),
            (&json!(loops), loops),
            "{recipe}"
        );
    }
}

#[test]
fn curves_influence_confidence_and_wasserstein_are_printed() {
    let (folder, points) = (Folder::new(), run("generate circle -n 200", "").ok());
    let output = run(
        "diagram - --json --q 31 --curves 50 --influence-at 0,0 --influence-count 15 --a 0.2 --b 1",
        &points,
    )
    .ok();
    let report: serde_json::Value = serde_json::from_str(&output).unwrap();
    assert_eq!(report["curves"]["betti"]["h1"][35], 1);
    assert_eq!(
        report["curves"]["landscapes"]["h1"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
    let moved = |weighting: &str| report["influence"][weighting]["h1"].as_f64().unwrap();
    assert!(moved("momdist") < moved("dtm") && moved("momdist") < moved("none"));
    assert_eq!(
        (
            &report["confidence"]["probability"],
            &report["confidence"]["outliers"]
        ),
        (&json!(0.95), &json!(10))
    );

    let empty = r#"{"diagram": {"h0": [[0, null]], "h1": []}}"#;
    let distance = run(
        &format!(
            "distance {} - --json --wasserstein",
            folder.file("a.json", output)
        ),
        empty,
    )
    .reports()
    .remove(0);
    assert!(
        (2.0 * distance["h1"].as_f64().unwrap()
            - report["total_persistence"]["h1"].as_f64().unwrap())
        .abs()
            < 1e-12
    );
    let published = run(
        "diagram - --q lepski --a 0.2 --b 1 --m-min 5 --m-max 50",
        &points,
    );
    published.fails(0, "exceeds the data's diameter");
}

#[test]
fn a_bad_parameter_is_told_its_range() {
    let points = run("generate circle -n 100", "").ok();
    for (options, code, message) in [
        (
            "--weights dtm --k 101",
            1,
            "k is 101, but must be from 1 to the number of points, 100",
        ),
        ("--theta 1", 2, "theta is 1, but must be above 1"),
        (
            "--q lepski --a 1 --b 1 --m-max 50",
            1,
            "m_max is 50, but must be from 1 to 49",
        ),
        ("--q lepski", 2, "a is missing"),
        (
            "--filtration sublevel --grid 100000",
            1,
            "nodes in 2 dimensions, but the limit is 4000000",
        ),
    ] {
        run(&format!("diagram - {options}"), &points).fails(code, message);
    }
    run(
        "diagram - --filtration sublevel",
        run("generate interlocked --dim 100", "").ok(),
    )
    .fails(1, "this grid has 10^");
    run("serve --q resample", "").fails(2, "auto or a number in a stream");
}

#[test]
fn a_stream_can_use_any_weighting() {
    let folder = Folder::new();
    let rules = ["dtm", "rkde", "kpdtm", "none"]
        .map(|name| format!("[[streams]]\nmatch = '{name}'\nweights = '{name}'\ncycles = true\n"));
    let daemon = Daemon::start(&format!(
        "--config {} --window 200 --baseline 400",
        folder.file("c.toml", rules.concat())
    ));
    for name in ["dtm", "rkde", "kpdtm", "none"] {
        daemon.post(name, "1 1\n");
        daemon.report_at(name, 1);
        daemon.post(name, ring("", 499, 1.0, 0));
        let report = daemon.report_at(name, 500);
        assert_eq!(
            (&report["state"], report["cycles"].as_array().unwrap().len()),
            (&json!("ok"), 1),
            "{name}"
        );
        let metric =
            |metric: &str| daemon.metric(&format!("{metric}{{stream=\"{name}\",dim=\"1\"}}"));
        assert_eq!(
            metric("total_persistence"),
            report["total_persistence"]["h1"].as_f64()
        );
        assert_eq!(
            metric("persistence_entropy"),
            report["entropy"]["h1"].as_f64()
        );
    }
}
