$defs:
  ExperimentConfig:
    additionalProperties: false
    description: An experiment is a problem, what the solver is given of it, and the
      methods to run.
    properties:
      problem:
        description: The problem file, relative to the working directory
        title: Problem
        type: string
      description:
        default: ''
        description: A few words on it, for the report
        title: Description
        type: string
      constants:
        additionalProperties:
          anyOf:
          - type: number
          - type: string
          - items:
              anyOf:
              - type: number
              - type: string
            minItems: 1
            type: array
        default: {}
        description: Values in place of the file's constants. A list makes an experiment
          of each
        title: Constants
        type: object
      reference:
        anyOf:
        - $ref: '#/$defs/ReferenceConfig'
        - type: 'null'
        default: null
        description: Values to score against, where the problem has no exact solution
      given:
        anyOf:
        - items:
            enum:
            - initial
            - boundaries
            - final
            - front
            - measurements
            type: string
          type: array
        - type: 'null'
        default: null
        description: What the solver may see; else all that the file states
        title: Given
      measurements:
        anyOf:
        - items:
            maximum: 1000000
            minimum: 1
            type: integer
          minItems: 1
          type: array
        - type: 'null'
        default: null
        description: Sizes of the data sets to draw
        title: Measurements
      noise:
        anyOf:
        - items:
            minimum: 0
            type: number
          minItems: 1
          type: array
        - type: 'null'
        default: null
        description: Deviations of the noise, as shares of the largest |u|
        title: Noise
      unknown:
        additionalProperties:
          type: number
        default: {}
        description: Constants to infer, with guesses
        title: Unknown
        type: object
      methods:
        anyOf:
        - additionalProperties:
            additionalProperties: true
            type: object
          minProperties: 1
          type: object
        - type: 'null'
        default: null
        description: The methods to run, with settings of their own
        title: Methods
      also:
        anyOf:
        - additionalProperties:
            additionalProperties: true
            type: object
          minProperties: 1
          type: object
        - type: 'null'
        default: null
        description: Methods to run beside the study's, unless it has `methods`
        title: Also
    required:
    - problem
    title: ExperimentConfig
    type: object
  Only:
    additionalProperties: false
    description: This section narrows a run to some of the experiments and methods.
    properties:
      experiments:
        anyOf:
        - items:
            type: string
          minItems: 1
          type: array
        - type: 'null'
        default: null
        description: Run these experiments alone
        title: Experiments
      methods:
        anyOf:
        - items:
            type: string
          minItems: 1
          type: array
        - type: 'null'
        default: null
        description: Run these methods alone
        title: Methods
    title: Only
    type: object
  ReferenceConfig:
    additionalProperties: false
    description: Reference values are an experiment's truth, from files that an independent
      method wrote.
    properties:
      temperature:
        anyOf:
        - type: string
        - type: 'null'
        default: null
        description: A CSV file with the columns x, t and u, and y in two dimensions
        title: Temperature
      front:
        anyOf:
        - type: string
        - type: 'null'
        default: null
        description: A CSV file with the columns t and s, and y in two dimensions
        title: Front
      error:
        anyOf:
        - minimum: 0
          type: number
        - type: 'null'
        default: null
        description: The values' own relative error, for the report
        title: Error
      source:
        default: ''
        description: Where the values come from, for the report
        title: Source
        type: string
    title: ReferenceConfig
    type: object
additionalProperties: false
description: A study runs its methods on its experiments, once for each seed.
properties:
  seeds:
    default:
    - 0
    description: Each seed draws its own data sets and initial weights
    items:
      exclusiveMaximum: 2147483648
      minimum: 0
      type: integer
    minItems: 1
    title: Seeds
    type: array
  methods:
    additionalProperties:
      additionalProperties: true
      type: object
    description: The methods and their settings. Yours has `like`, `solver` or `command`
    minProperties: 1
    title: Methods
    type: object
  experiments:
    additionalProperties:
      $ref: '#/$defs/ExperimentConfig'
    description: The experiments, by name
    minProperties: 1
    title: Experiments
    type: object
  baseline:
    anyOf:
    - type: string
    - type: 'null'
    default: null
    description: The method against which the report sets the others
    title: Baseline
  only:
    anyOf:
    - $ref: '#/$defs/Only'
    - type: 'null'
    default: null
    description: Narrows the run
required:
- methods
- experiments
title: Config
type: object
