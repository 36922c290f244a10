use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| y - eta, expects = "positive")]
struct Mine;

fn main() {
    let _ = Sgd::<Mine>::new;
}
