<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
<model id="model" substanceUnits="item" extentUnits="item">
<annotation><desChem:model xmlns:desChem="urn:des-chem:model" version="2" essential="true" sha256="fc7ef76a7bbdcfa7a92dcad8051cd094defb16e1ce781eb8032a2d20326b9730">{"name":"model","volume":null,"tolerance":1e-09,"species":{"I":3,"R":0,"Beds":"n"},"parameters":{"k":0.3333333333333333,"n":4.0},"observables":{"load":["add",["call","integral","I"],["call","firings",["label","end"]]]},"tables":{},"ages":{},"boundary":[],"amounts":{},"unrecorded":[],"reactions":[{"name":"0 -&gt; I","rate":"k","assign":[["k",["mul","k","u"]]],"draw":[["u",["call","uniform",0.5,1.0]]],"equation":"0 -&gt; I"},{"name":"end","lifetime":{"clock":"Gamma","memory":"resume","mean":2.0,"shape":{"expression":"n"}},"outcomes":[["R",3.0],["0",1.0]],"equation":"I -&gt; 0"},{"name":"R + Beds -&gt; 0","weight":2.0,"equation":"R + Beds -&gt; 0"}],"triggers":[]}</desChem:model></annotation>
<listOfCompartments>
  <compartment id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
</listOfCompartments>
<listOfSpecies>
  <species id="I" compartment="default_compartment" initialAmount="3" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
  <species id="R" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
  <species id="Beds" compartment="default_compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
  <species id="firings_of_end" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
</listOfSpecies>
<listOfParameters>
  <parameter id="k" value="0.3333333333333333" constant="true"/>
  <parameter id="n" value="4" constant="true"/>
  <parameter id="load" constant="false"/>
</listOfParameters>
<listOfInitialAssignments>
  <initialAssignment symbol="Beds"><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>n</ci></math></initialAssignment>
</listOfInitialAssignments>
<listOfRules>
  <assignmentRule variable="load"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><notanumber/><ci>firings_of_end</ci></apply></math></assignmentRule>
</listOfRules>
<listOfReactions>
  <reaction id="_0_to_I" name="0 -&gt; I" reversible="false">
    <listOfProducts>
      <speciesReference species="I" stoichiometry="1" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>k</ci></math></kineticLaw>
  </reaction>
  <reaction id="end_R" name="end: R" reversible="false">
    <listOfReactants>
      <speciesReference species="I" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <listOfProducts>
      <speciesReference species="firings_of_end" stoichiometry="1" constant="true"/>
      <speciesReference species="R" stoichiometry="1" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><apply><divide/><ci>I</ci><cn>2</cn></apply><apply><divide/><cn>3</cn><apply><plus/><cn>3</cn><cn>1</cn></apply></apply></apply></math></kineticLaw>
  </reaction>
  <reaction id="end_0" name="end: 0" reversible="false">
    <listOfReactants>
      <speciesReference species="I" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <listOfProducts>
      <speciesReference species="firings_of_end" stoichiometry="1" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><apply><divide/><ci>I</ci><cn>2</cn></apply><apply><divide/><cn>1</cn><apply><plus/><cn>3</cn><cn>1</cn></apply></apply></apply></math></kineticLaw>
  </reaction>
  <reaction id="R_Beds_to_0" name="R + Beds -&gt; 0" reversible="false">
    <listOfReactants>
      <speciesReference species="R" stoichiometry="1" constant="true"/>
      <speciesReference species="Beds" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><piecewise><piece><apply><times/><cn>1000000000</cn><cn>2</cn></apply><apply><and/><apply><neq/><cn>1</cn><cn>0</cn></apply><apply><lt/><cn>0</cn><ci>R</ci></apply><apply><lt/><cn>0</cn><ci>Beds</ci></apply></apply></piece><otherwise><cn>0</cn></otherwise></piecewise></math></kineticLaw>
  </reaction>
</listOfReactions>
</model>
</sbml>
