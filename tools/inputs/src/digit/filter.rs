//! Separable filters. Each pass works along the rows and transposes, so two passes cover both axes.

use super::plane::Plane;

/// A 3x3 binomial blur.
pub(super) fn smooth(plane: &Plane) -> Plane {
    let pass = |rows: &Plane| {
        Plane::from_fn(rows.height, rows.width, |y, x| {
            (rows.nearest(x - 1, y) + rows.nearest(x + 1, y)) / 4.0 + rows.at(x, y) / 2.0
        })
    };
    pass(&pass(plane))
}

/// Morphological closing with a square window: fills every valley that is narrower than the window.
pub(super) fn close(plane: &Plane, radius: usize) -> Plane {
    let dilate_and_negate = |plane: &Plane| dilate_rows(&dilate_rows(plane, radius), radius).map(|value| -value);
    dilate_and_negate(&dilate_and_negate(plane))
}

/// The maximum within `radius` along each row. A monotonic queue makes the time independent of the radius.
fn dilate_rows(plane: &Plane, radius: usize) -> Plane {
    let Plane { width, height, .. } = *plane;
    let mut values = vec![0.0; width * height];
    let mut queue = vec![0; width];
    for (y, row) in plane.values.chunks(width).enumerate() {
        let mut head = 0;
        let mut tail = 0;
        for x in 0..width + radius {
            if x < width {
                while tail > head && row[queue[tail - 1]] <= row[x] {
                    tail -= 1;
                }
                queue[tail] = x;
                tail += 1;
            }
            if queue[head] + 2 * radius < x {
                head += 1;
            }
            if x >= radius {
                values[(x - radius) * height + y] = row[queue[head]];
            }
        }
    }
    Plane { width: height, height: width, values }
}

/// Averages each row into `count` cells of width `step`, the first of which begins at `origin`.
pub(super) fn resample_rows(plane: &Plane, origin: f64, step: f64, count: usize) -> Plane {
    Plane::from_fn(plane.height, count, |y, cell| {
        let from = origin + cell as f64 * step;
        let to = from + step;
        let columns = from.max(0.0) as isize..to.min(plane.width as f64).ceil() as isize;
        let overlap = |x: f64| (x + 1.0).min(to) - x.max(from);
        columns.map(|x| plane.at(x, y) * overlap(x as f64)).sum::<f64>() / step
    })
}
