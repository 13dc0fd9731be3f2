.. _validation-laplacian:

Laplacian montages
------------------

.. code-block:: console

    $ python tests/benchmarks/validate_laplacian.py

The set-up is that of Table I of Korats et al.: shells of 80, 85 and 92 mm, a skull ratio
of 1/80, and a radial dipole under each electrode of ``biosemi64``, computed by the exact
Legendre series. As in that table, depths count from the 80 mm shell: add 12 mm for the
``depth`` argument. The sources are generalized-Gaussian signals or Wendling's neural
masses. The paper does not say how its sources are correlated; here each has a random
mixture of all added to it, at 30% of its amplitude.

Each figure is the correlation of source and estimate, averaged over the electrodes above
the ring through Fpz and T7, and over 20 runs of 2000 samples (5 runs where the depth is
estimated). Unless a row says otherwise, the true depth is given.

The paper's table
^^^^^^^^^^^^^^^^^

There is no noise.

===================================  =====  =====  =====  =====  =====
Montage                              -5 mm  0 mm   5 mm   10 mm  20 mm
===================================  =====  =====  =====  =====  =====
Planar, in the paper                 0.93   0.85   0.80   0.77   0.69
Planar, Cz reference                 0.940  0.853  0.796  0.760  0.699
Planar, Cz reference, neural masses  0.940  0.854  0.796  0.761  0.700
Equation 10, reference at infinity   0.944  0.854  0.796  0.760  0.701
Equation 10, Cz reference            0.713  0.701  0.699  0.698  0.673
Hjorth, in the paper                 0.87   0.85   0.76   0.63   0.35
Hjorth                               0.941  0.978  0.991  0.967  0.825
Hjorth, neural masses                0.942  0.978  0.991  0.967  0.825
Mean of the four nearest subtracted  0.932  0.962  0.966  0.933  0.782
===================================  =====  =====  =====  =====  =====

The planar row reproduces within 0.02, in any reference. The paper's Hjorth row does not:
a plain Hjorth montage beats the planar kernel inside the brain.

The -5 mm sources lie outside the brain. The table reproduces there if the brain's series
is continued to them, which all rows here do. For dipoles truly inside the skull, with 5%
noise, the planar kernel gives 0.890, the head kernel 0.989, Hjorth 0.954 and the
splines 0.771.

The head kernel
^^^^^^^^^^^^^^^

From here on, white sensor noise has 5% of the signal's amplitude. "Splines" is MNE's
``compute_current_source_density``, with its defaults unless stated.

==================================  =====  =====  =====  =====  =====
Montage                             -5 mm  0 mm   5 mm   10 mm  20 mm
==================================  =====  =====  =====  =====  =====
Head kernel                         0.993  0.992  0.987  0.972  0.859
Head kernel, estimated depth        0.993  0.992  0.987  0.972  0.860
Head kernel, neural masses          0.993  0.992  0.987  0.972  0.860
Hjorth                              0.939  0.973  0.982  0.950  0.790
Hjorth, neural masses               0.940  0.973  0.982  0.950  0.791
Splines                             0.781  0.748  0.710  0.673  0.604
Splines, neural masses              0.782  0.750  0.712  0.675  0.606
Splines, stiffness 3, lambda2 1e-7  0.865  0.908  0.946  0.957  0.833
==================================  =====  =====  =====  =====  =====

When the model is wrong
^^^^^^^^^^^^^^^^^^^^^^^

The head kernel keeps its skull ratio of 1/80 and its sources under the electrodes.
"Aside" moves every true source in a random direction along the scalp. "Correlated over"
is the distance in which the sources' correlation falls to 1/e.

==================================  =====  =====  =====  =====  =====
Truth: montage                      -5 mm  0 mm   5 mm   10 mm  20 mm
==================================  =====  =====  =====  =====  =====
Skull 1/20: head kernel             0.988  0.980  0.977  0.973  0.925
Skull 1/20: Hjorth                  0.924  0.955  0.977  0.976  0.875
Skull 1/20: splines                 0.785  0.763  0.734  0.703  0.640
Skull 1/20: estimated depth         0.941  0.955  0.989  0.985  0.933
Skull 1/160: head kernel            0.992  0.986  0.972  0.943  0.813
Skull 1/160: Hjorth                 0.944  0.977  0.978  0.932  0.752
Skull 1/160: splines                0.781  0.743  0.701  0.661  0.588
Skull 1/160: estimated depth        0.990  0.990  0.983  0.959  0.821
5 mm aside: head kernel             0.986  0.984  0.979  0.958  0.840
5 mm aside: Hjorth                  0.955  0.975  0.972  0.932  0.773
5 mm aside: splines                 0.766  0.735  0.699  0.663  0.597
10 mm aside: head kernel            0.919  0.941  0.932  0.901  0.777
10 mm aside: Hjorth                 0.960  0.952  0.922  0.870  0.724
10 mm aside: splines                0.715  0.693  0.663  0.633  0.576
20% noise: head kernel              0.967  0.942  0.885  0.795  0.617
20% noise: Hjorth                   0.911  0.915  0.869  0.773  0.532
20% noise: splines                  0.766  0.731  0.690  0.649  0.570
All correlated by 0.3: head kernel  0.885  0.921  0.938  0.927  0.842
All correlated by 0.3: Hjorth       0.801  0.852  0.883  0.879  0.786
All correlated by 0.3: splines      0.702  0.709  0.703  0.694  0.680
Correlated over 30 mm: head kernel  0.973  0.975  0.963  0.939  0.854
Correlated over 30 mm: Hjorth       0.870  0.931  0.946  0.919  0.810
Correlated over 30 mm: splines      0.838  0.836  0.820  0.802  0.763
==================================  =====  =====  =====  =====  =====

The estimated depth
^^^^^^^^^^^^^^^^^^^

Each cell is the largest error in mm among the runs without a warning, and in brackets
the number of runs, of 5, with a warning.

=====================  ========  ========  ========  ========  ========
Truth                  -5 mm     0 mm      5 mm      10 mm     20 mm
=====================  ========  ========  ========  ========  ========
Standard               -0.5 (0)  +0.8 (0)  +0.7 (0)  -0.6 (0)  -0.6 (0)
No noise               -0.4 (0)  +0.8 (0)  +0.7 (0)  +0.6 (0)  -0.4 (0)
Neural masses          -0.6 (0)  +0.9 (0)  +0.7 (0)  +0.6 (0)  +0.4 (0)
All correlated by 0.3  -0.1 (0)  -0.1 (0)  -0.1 (0)  -0.1 (0)  -0.1 (0)
Correlated over 10 mm  none (5)  +1.0 (0)  +0.9 (0)  +1.0 (0)  +0.9 (0)
Correlated over 30 mm  +7.2 (0)  +4.8 (3)  none (5)  none (5)  none (5)
5 mm aside             +2.3 (0)  +1.4 (0)  +1.0 (0)  +0.8 (0)  +0.7 (0)
Skull 1/20             -3.0 (3)  none (5)  -4.6 (0)  -4.7 (0)  -5.9 (0)
=====================  ========  ========  ========  ========  ========
