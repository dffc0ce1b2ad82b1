//! Finds the principal components of points that neither of two parties sees.
//!
//! `eigen` shows them the ratio of the variances, and not the axes.

use ndarray::array;

fn main() -> strnn::Result<()> {
    let points = array![[2.0, 1.0], [3.0, 5.0], [4.0, 3.0], [5.0, 6.0], [6.0, 7.0], [7.0, 8.0]].into_dyn();
    let count = points.shape()[0] as f64;
    let pca = strnn::suite::run(2, [points], async |party, [points]| {
        let centred = points.sub(&party.times(&points.sum(0)?, 1.0 / count).await?)?;
        let scatter = party.matmul(&centred.transpose(), &centred).await?;
        let (variances, axes) = party.eigen(&party.times(&scatter, 1.0 / (count - 1.0)).await?).await?;
        Ok([variances, axes])
    })?;
    let [variances, axes] = pca.outputs;
    println!("variances {variances:.4} along the columns of\n{axes:.4}");
    Ok(())
}
