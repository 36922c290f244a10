use sgd::prelude::*;

#[derive(Model)]
#[model(score = "y - eta")]
struct Mine;

fn main() {
    let _ = Sgd::<Mine>::new;
}
