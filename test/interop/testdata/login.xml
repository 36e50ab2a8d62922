<?xml version="1.0"?>
<scenario name="registration, service authorisation and settings (TS 24.379 7.2)">
  {{range .Tries}}
  <send retrans="500"><![CDATA[
    REGISTER sip:mcptt.example.org SIP/2.0
    {{template "via"}}
    From: <{{$.Identity}}>;tag=sipp
    To: <{{$.Identity}}>
    Call-ID: register///[call_id]
    CSeq: [cseq] REGISTER
    {{template "contact"}}
    Expires: 600
    {{.Proof}}
    Content-Length: [len]
    {{- if $.ByRegister}}
    {{template "info"}}
    <mcptt-access-token type="Normal"><mcpttString>{{$.Token}}</mcpttString></mcptt-access-token>
    {{template "client-id" $}}
    {{template "/info"}}
    {{- end}}
  ]]></send>
  {{if .Challenged}}<recv response="401" auth="true"><action>
      {{field "WWW-Authenticate" "realm=\"mcptt.example.org\"" "algorithm=MD5" "algorithm=SHA-256" "qop=\"auth\""}}
  </action></recv>{{end}}
  {{end}}
  <recv response="200"><action>
      {{field "Contact" "<sip:sipp@[[:print:]]*;expires=600"}}
  </action></recv>

  {{range .Tries}}
  <send retrans="500"><![CDATA[
    PUBLISH {{$.Service}} SIP/2.0
    {{template "via"}}
    From: <{{$.Identity}}>;tag=sipp
    To: <{{$.Identity}}>
    Call-ID: [call_id]
    CSeq: [cseq] PUBLISH
    {{template "service"}}
    Event: poc-settings
    Expires: 4294967295
    {{.Proof}}
    Content-Type: multipart/mixed;boundary=next
    Content-Length: [len]

    --next
    {{template "info"}}
    {{if $.ByRegister}}{{template "request-uri" $.ID}}
    {{- else}}<mcptt-access-token type="Normal"><mcpttString>{{$.Token}}</mcpttString></mcptt-access-token>{{end}}
    {{template "client-id" $}}
    {{template "/info"}}
    --next
    Content-Type: application/poc-settings+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="{{$.ClientID}}">
    <am-settings><answer-mode>automatic</answer-mode></am-settings>
    </entity></poc-settings>
    --next--
  ]]></send>
  {{if .Challenged}}<recv response="401" auth="true"/>{{end}}
  {{end}}
  <recv response="200"><action>
      {{field "SIP-ETag" "[[:alnum:]]"}}
      {{field "Expires" "[1-9]"}}
  </action></recv>
</scenario>
