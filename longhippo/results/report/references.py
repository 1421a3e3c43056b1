"""The papers that a methods paragraph may cite, by the name that it calls them."""

REFERENCES = {
    "Antonelli 2022": "Antonelli et al. (2022). The Medical Segmentation Decathlon. Nature Communications. "
    "doi:10.1038/s41467-022-30695-9",
    "Ard and Edland 2011": "Ard and Edland (2011). Power calculations for clinical trials in Alzheimer's "
    "disease. Journal of Alzheimer's Disease. doi:10.3233/JAD-2011-0062",
    "Chincarini 2016": "Chincarini et al. (2016). Integrating longitudinal information in hippocampal volume "
    "measurements for the early detection of Alzheimer's disease. NeuroImage. "
    "doi:10.1016/j.neuroimage.2015.10.065",
    "Clarkson 2009": "Clarkson et al. (2009). Comparison of phantom and registration scaling corrections "
    "using the ADNI cohort. NeuroImage. doi:10.1016/j.neuroimage.2009.05.045",
    "Das 2012": "Das et al. (2012). Measuring longitudinal change in the hippocampal formation from in vivo "
    "high-resolution T2-weighted MRI. NeuroImage. doi:10.1016/j.neuroimage.2012.01.098",
    "DeKraker 2022": "DeKraker et al. (2022). Automated hippocampal unfolding for morphometry and subfield "
    "segmentation with HippUnfold. eLife. doi:10.7554/eLife.77945",
    "Ding 2016": "Ding et al. (2016). Comprehensive cellular-resolution atlas of the adult human brain. "
    "Journal of Comparative Neurology. doi:10.1002/cne.24080",
    "Fonov 2011": "Fonov et al. (2011). Unbiased average age-appropriate atlases for pediatric studies. "
    "NeuroImage. doi:10.1016/j.neuroimage.2010.07.033",
    "Freedman and Lane 1983": "Freedman and Lane (1983). A nonstochastic interpretation of reported "
    "significance levels. Journal of Business & Economic Statistics. doi:10.1080/07350015.1983.10509354",
    "Iglesias 2016": "Iglesias et al. (2016). Bayesian longitudinal segmentation of hippocampal "
    "substructures in brain MRI using subject-specific atlases. NeuroImage. "
    "doi:10.1016/j.neuroimage.2016.07.020",
    "Roy 2016": "Roy et al. (2016). Temporal filtering of longitudinal brain magnetic resonance images for "
    "consistent segmentation. NeuroImage: Clinical. doi:10.1016/j.nicl.2016.02.005",
    "Tustison 2010": "Tustison et al. (2010). N4ITK: improved N3 bias correction. IEEE Transactions on "
    "Medical Imaging. doi:10.1109/TMI.2010.2046908",
    "Wang 2013": "Wang et al. (2013). Multi-atlas segmentation with joint label fusion. IEEE Transactions on "
    "Pattern Analysis and Machine Intelligence. doi:10.1109/TPAMI.2012.143",
    "Wisse 2021": "Wisse et al. (2021). Hippocampal subfield volumetry from structural isotropic 1 mm³ MRI "
    "scans: a note of caution. Human Brain Mapping. PMID 33058385",
    "Zarpalas 2014": "Zarpalas et al. (2014). Accurate and fully automatic hippocampus segmentation using "
    "subject-specific 3D optimal local maps into a hybrid active contour model. IEEE Journal of "
    "Translational Engineering in Health and Medicine. doi:10.1109/JTEHM.2014.2297953",
}


def cited_in(paragraph: str) -> list[str]:
    """List the full references of the papers that a paragraph names."""
    return [text for name, text in REFERENCES.items() if name in paragraph]
