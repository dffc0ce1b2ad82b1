//! Measures the protocols on matrices of condition number 1e3, at norms of 1e-3, 1 and 1e3.

use nalgebra::{DMatrix, DVector};
use ndarray::{Array3, ArrayD};
use rand::RngExt;
use strnn::{Result, suite::run};

use super::{Case, Measured, Trial, largest_error, paper};

const NORMS: [f64; 3] = [1e-3, 1.0, 1e3];
const CONDITION: f64 = 1e3;

pub(super) const CASES: &[Case] = &[
    Case { name: "SecMatMul", paper: paper(1, "2d²n−2dn", "3d²n"), measure: matmul },
    Case { name: "SecMatInv", paper: paper(2, "3d²n−3dn", "3d²n"), measure: inverse },
    Case { name: "SecMatEigen", paper: paper(5, "3d²n²+(6d²−7d−3)n+3n²−3n", "(12d²+4)n"), measure: eigen },
];

fn orthogonal(trial: &mut Trial) -> DMatrix<f64> {
    DMatrix::from_fn(trial.size, trial.size, |_, _| trial.rng.random_range(-1.0..1.0)).qr().q()
}

/// Makes a diagonal matrix whose entries fall from `norm` to `norm / CONDITION`, in alternating signs.
fn spectrum(size: usize, norm: f64) -> DMatrix<f64> {
    let value = |index: usize, _| norm * (-1f64).powi(index as i32) / CONDITION.powf(index as f64 / (size - 1) as f64);
    DMatrix::from_diagonal(&DVector::from_fn(size, value))
}

fn general(trial: &mut Trial) -> [DMatrix<f64>; 3] {
    NORMS.map(|norm| orthogonal(trial) * spectrum(trial.size, norm) * orthogonal(trial))
}

fn stack(matrices: &[DMatrix<f64>]) -> ArrayD<f64> {
    let size = matrices[0].nrows();
    Array3::from_shape_fn((matrices.len(), size, size), |(matrix, row, column)| matrices[matrix][(row, column)])
        .into_dyn()
}

fn matmul(trial: &mut Trial) -> Result<Measured> {
    let x = general(trial);
    let y = general(trial);
    let outcome = run(trial.parties, [stack(&x), stack(&y)], async |party, [x, y]| Ok([party.matmul(&x, &y).await?]))?;
    let expected: Vec<_> = x.iter().zip(&y).map(|(x, y)| x * y).collect();
    Ok(Measured { cost: outcome.cost, items: x.len(), error: largest_error(&outcome.outputs[0], stack(&expected)) })
}

fn inverse(trial: &mut Trial) -> Result<Measured> {
    let x = general(trial);
    let outcome = run(trial.parties, [stack(&x)], async |party, [x]| Ok([party.inverse(&x).await?]))?;
    let expected = x.map(|x| x.full_piv_lu().try_inverse().expect("its spectrum has no zero"));
    Ok(Measured {
        cost: outcome.cost,
        items: expected.len(),
        error: largest_error(&outcome.outputs[0], stack(&expected)),
    })
}

/// Decomposes symmetric matrices, and others of the same spectrum. The error covers the residuals, the eigenvalues and
/// the lengths of the eigenvectors.
fn eigen(trial: &mut Trial) -> Result<Measured> {
    let size = trial.size;
    let mut matrices = Vec::new();
    let mut spectra = Vec::new();
    for (norm, skew) in NORMS.into_iter().flat_map(|norm| [(norm, 1.0), (norm, 10f64)]) {
        let stretch = DMatrix::from_diagonal(&DVector::from_fn(size, |_, _| skew.powf(trial.rng.random())));
        let basis = orthogonal(trial) * stretch * orthogonal(trial);
        let spectrum = spectrum(size, norm);
        let mut values: Vec<f64> = spectrum.diagonal().iter().copied().collect();
        values.sort_by(f64::total_cmp);
        spectra.extend(values);
        matrices.push(&basis * spectrum * basis.clone().try_inverse().expect("it is a product of regular matrices"));
    }
    let outcome = run(trial.parties, [stack(&matrices)], async |party, [x]| Ok(party.eigen(&x).await?.into()))?;
    let [values, vectors] = &outcome.outputs;
    let mut error = largest_error(values, spectra);
    for (index, matrix) in matrices.iter().enumerate() {
        for column in 0..size {
            let value = values[[index, column]];
            let vector = DVector::from_fn(size, |row, _| vectors[[index, row, column]]);
            let residual = largest_error(&(matrix * &vector), (&vector * value).iter().copied());
            error = error.max(residual).max((vector.norm() - 1.0).abs());
        }
    }
    Ok(Measured { cost: outcome.cost, items: matrices.len(), error })
}
