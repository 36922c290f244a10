//! `hash(x, buckets)`: a factor with a fixed number of levels, whatever labels its column has or will have.
//!
//! A saved model depends on which bucket a label is in, so that never changes: it is the label's XXH64 with seed 0, modulo
//! the buckets, plus 1.

use twox_hash::XxHash64;

use super::factor::JOINT;
use super::{Factor, Scope, bare, shown};
use crate::column::value_label;
use crate::error::Result;
use crate::formula::Expr;
use crate::table::MAX_LEVELS;

/// The argument and the number of buckets, if an expression is a call of `hash`.
pub(crate) fn hashed(expr: &Expr) -> Result<Option<(&Expr, usize)>> {
    let expr = bare(expr);
    if expr.call(&["hash"]).is_none() {
        return Ok(None);
    }
    match expr.bind(["x", "buckets"])? {
        (x, [_, Some(&Expr::Number(count))]) if count.fract() == 0.0 && (2.0..=MAX_LEVELS as f64).contains(&count) => {
            Ok(Some((x, count as usize)))
        }
        _ => Err(expr.mistake(format!("hash takes a column and a whole number of buckets from 2 to {MAX_LEVELS}"))),
    }
}

/// A label that stands for all of this one's bucket. A reader puts it in the label's place, and so need not keep that.
pub(crate) fn stand_in(label: &str, buckets: usize) -> String {
    format!("{JOINT}{}", bucket(label, buckets))
}

/// Counted from 1. A number, a logical or a date has one bucket, however it is written or stored.
fn bucket(label: &str, buckets: usize) -> usize {
    let stood_for = label.strip_prefix(JOINT).and_then(|number| number.parse().ok());
    stood_for.filter(|bucket| (1..=buckets).contains(bucket)).unwrap_or_else(|| {
        let standard = value_label(label).map_or_else(|| shown(label), Into::into);
        1 + (XxHash64::oneshot(0, standard.as_bytes()) % buckets as u64) as usize
    })
}

/// The levels of so many buckets.
pub(crate) fn bucket_levels(buckets: usize) -> Vec<String> {
    (1..=buckets).map(|bucket| bucket.to_string()).collect()
}

impl<'a> Scope<'a> {
    pub(super) fn hash(&self, x: &Expr, buckets: usize) -> Result<Factor<'a>> {
        let factor = Factor::from(self.evaluate(x)?);
        let by_code: Vec<usize> = factor.labels.iter().map(|label| bucket(label, buckets)).collect();
        let keys = (0..self.rows.len()).map(|row| Some(by_code[factor.code(row)?]));
        Ok(Factor::from_keys(keys, |bucket| bucket.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_come_from_the_published_hash() {
        assert_eq!(bucket("", 1000), 1 + (0xef46_db37_51d8_e999_u64 % 1000) as usize);
        assert_eq!(bucket("a", 1000), 1 + (0xd24e_c4f1_a98c_6e5b_u64 % 1000) as usize);
        assert_eq!(bucket("7.0", 1000), bucket("7", 1000));
        assert_eq!(bucket(&stand_in("a", 1000), 1000), bucket("a", 1000));
    }
}
