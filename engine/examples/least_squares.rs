//! Fits a line to data that three parties hold only shares of: β = (XᵀX)⁻¹·Xᵀy.
//!
//! They see nothing of y or β. But `inverse` shows them XᵀX, roughly and up to its scale.

use futures::future::try_join;
use ndarray::array;

fn main() -> strnn::Result<()> {
    let x = array![[1.0, 1.0], [1.0, 2.0], [1.0, 3.0], [1.0, 4.0]].into_dyn();
    let y = array![6.0, 5.0, 7.0, 10.0].into_dyn();
    let fit = strnn::suite::run(3, [x, y], async |party, [x, y]| {
        let transposed = x.transpose();
        // Joined protocols share their rounds.
        let (gram, moments) = try_join(party.matmul(&transposed, &x), party.matmul(&transposed, &y)).await?;
        Ok([party.matmul(&party.inverse(&gram).await?, &moments).await?])
    })?;
    println!("intercept and slope: {:.6}, in {} rounds", fit.outputs[0], fit.cost.rounds);
    Ok(())
}
