use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta| -eta)]
struct Mine;

fn main() {
    let _ = Sgd::<Mine>::new;
}
